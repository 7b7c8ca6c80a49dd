"""The bridge: splits the change in a figure between two runs into its causes."""
