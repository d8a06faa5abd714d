"""The serial PLC link, seen through each station's host link port."""
