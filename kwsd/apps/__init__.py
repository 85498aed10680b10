"""Programs built on the public interface alone: the names in `kwsd`, and the socket."""
