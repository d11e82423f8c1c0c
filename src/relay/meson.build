sources += files('cancel.c', 'checkout.c', 'client.c', 'drain.c', 'lane_wait.c', 'lastval_hold.c',
  'lending.c', 'peers.c', 'relay.c', 'signal_client.c', 'timeouts.c')
