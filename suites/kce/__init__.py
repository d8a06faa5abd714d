"""The KCE temperature controller."""
