sources += files('backend.c', 'cancel.c', 'client.c', 'derive.c', 'dial.c', 'login.c',
  'proxy.c', 'relay.c', 'runtime.c', 'timeouts.c', 'turn.c', 'welcome.c')
