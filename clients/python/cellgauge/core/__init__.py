"""What the client, the readers and the services share. It needs neither gRPC nor a server."""
