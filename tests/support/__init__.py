"""What tests in several folders share. Unlike `judges`, it uses the package."""
