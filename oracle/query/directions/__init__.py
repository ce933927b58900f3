"""Directions: a trip as the steps that a driver is told."""
