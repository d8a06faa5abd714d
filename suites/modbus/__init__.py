"""What every Modbus slave must do."""
