"""What a real aquifer adds to Darcy flow: a water table, rivers, scenarios and forecasts."""
