"""What the scripts and the integration tests share: processes and throwaway clusters."""
