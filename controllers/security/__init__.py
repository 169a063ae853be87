"""Security against wind scenarios and outages, as a controller applies it."""
