"""What methods and the runtime both use: errors, warnings and limits. No gRPC."""
