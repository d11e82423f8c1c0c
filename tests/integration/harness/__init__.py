"""Servers, a raw protocol client and helpers for the integration tests."""
