"""Bytes to and from one picture type. `codec` is the way in; `catalogue` lists the formats."""
