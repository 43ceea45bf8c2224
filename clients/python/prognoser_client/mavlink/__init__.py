"""A bridge from a MAVLink vehicle to the service: the `prognoser-mavlink` command. It needs pymavlink."""
