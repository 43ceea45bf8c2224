"""What ended runs teach: fitting a model, and scoring predictions against the true end."""
