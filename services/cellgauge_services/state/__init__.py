"""The state service: SOC and SOH at the last sample."""
