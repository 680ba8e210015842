"""Reading pandapower nets, and writing plans back to them."""
