"""MQTT topics, message models and links."""
