# Towards clients.
sources += files('client.c', 'derive.c', 'login.c', 'proxy.c', 'relay.c', 'runtime.c',
  'timeouts.c', 'turn.c', 'welcome.c')

# Towards servers and peers.
sources += files('backend.c', 'cancel.c', 'cancel_send.c', 'dial.c', 'hosts.c', 'lookup.c',
  'peers.c', 'pq.c', 'replication.c', 'roles.c', 'route.c')
