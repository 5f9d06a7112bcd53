"""What the commands in pipelines/ share."""
