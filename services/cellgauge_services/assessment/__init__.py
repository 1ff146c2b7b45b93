"""From a log and a record to one assessment: health, findings, one forecast and a verdict."""
