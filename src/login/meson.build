sources += files('admission.c', 'auth_method.c', 'authenticate.c', 'login.c', 'replication.c',
  'startup_packet.c', 'system_user.c', 'user_lookup.c', 'user_lookup_queue.c')
