"""Life under a climate and a duty, from calendar and cycle ageing."""
