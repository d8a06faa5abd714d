"""The pytest plugin: options, fixtures, selection and recording."""
