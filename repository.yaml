# Lets Home Assistant add this repository to its store. The app is described in config.yaml.
name: amr2
