"""Encodings, CSV and JSON, whatever they hold."""
