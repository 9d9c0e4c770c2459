"""Reading and writing image files. Start at `codec`; `catalogue` lists the formats."""
