"""What all else is built from: the random stream, schedules, tables of transfers, items and packed bits."""
