sources += files('actions.c', 'census.c', 'command.c', 'command_table.c', 'console.c', 'control.c',
  'daemon.c', 'dialogue.c', 'http.c', 'job.c', 'metrics.c', 'portals.c', 'rows.c',
  'show_activity.c', 'show_connections.c', 'show_setup.c', 'stats.c')
