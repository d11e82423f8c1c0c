sources += files('cancel.c', 'checkout.c', 'client.c', 'client_timeouts.c', 'client_transaction.c',
  'drain.c', 'lane_wait.c', 'lastval_hold.c', 'peers.c', 'relay.c', 'signal_client.c')
