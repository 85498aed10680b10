"""A voice satellite for Home Assistant, which sees it as an ESPHome device. docs/satellite.md is its manual."""
