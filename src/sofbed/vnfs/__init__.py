"""What runs on a host: source, relay, transcoder, watermarker and viewer."""
