# Towards clients.
sources += files('account.c', 'client.c', 'demand.c', 'derive.c', 'drain.c', 'identify.c',
  'login.c', 'opening.c', 'proxy.c', 'relay.c', 'runtime.c', 'timeouts.c', 'tls_watch.c', 'turn.c',
  'seek.c', 'welcome.c')

# Towards servers and peers.
sources += files('backend.c', 'cancel.c', 'cancel_send.c', 'channel.c', 'dial.c', 'greeting.c',
  'hosts.c', 'lookup.c', 'lookup_source.c', 'origin.c', 'peers.c', 'pq.c', 'pq_connect.c',
  'replication.c', 'reserve.c', 'roles.c', 'signal.c', 'tour.c')
