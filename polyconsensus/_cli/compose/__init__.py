"""The hidden commands that docker-compose.yml starts its containers with. They change with that file."""
