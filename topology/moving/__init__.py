"""Networks whose links change as sensors move."""
