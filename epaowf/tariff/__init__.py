"""Price files and [ENERGY] as prices in time."""
