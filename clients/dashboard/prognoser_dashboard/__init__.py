"""The dashboard and the API reference: files under `static/`, which the service serves."""
