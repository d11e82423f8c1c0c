sources += files('actions.c', 'command.c', 'command_table.c', 'console.c', 'job.c',
  'pool_control.c', 'portals.c', 'protocol.c', 'rows.c', 'show_activity.c', 'show_configuration.c',
  'show_connections.c')
