"""The engine, its events and alert rules, and the asyncio service around them."""
