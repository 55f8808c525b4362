"""A spin valve with parts, solved as a device by any method that takes one."""
