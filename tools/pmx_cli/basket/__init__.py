"""A file of orders: read as people's tools save it, and checked whole before any of it is sent."""
