"""An event loop whose clock jumps, and waits that work on any loop."""
