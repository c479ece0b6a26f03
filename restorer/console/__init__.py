"""The operator's web page: an MQTT client like any other."""
