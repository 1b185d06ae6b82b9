"""Kafka, Redis, settings, logs, metrics and health for the services."""
