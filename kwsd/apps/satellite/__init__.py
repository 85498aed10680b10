"""A voice satellite for Home Assistant, which sees it as an ESPHome device. See docs/reference/satellite.md."""

import structlog

log = structlog.get_logger()  # An app uses only kwsd's public interface, which has no logger.
