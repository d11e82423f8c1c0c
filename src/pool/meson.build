sources += files('dispatch.c', 'member.c', 'pool.c', 'registry.c', 'registry_lock.c',
  'reservation.c', 'slots.c', 'startups.c', 'subpool.c', 'tally.c', 'upkeep.c', 'waiters.c')
