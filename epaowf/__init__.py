"""Pump schedules for EPANET networks, checked in EPANET."""
