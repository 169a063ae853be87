"""A horizon problem whose first step must also withstand wind scenarios and outages."""
