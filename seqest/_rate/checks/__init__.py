"""Checks of the data against the assumptions. They read a run and never steer it."""
