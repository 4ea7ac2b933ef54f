"""The drop copy: every execution of the firm, as a gRPC stream."""
