"""Networks whose links change as sensors move: random waypoints, recorded tracks and recorded contacts."""
