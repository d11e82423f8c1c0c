/*
 * A circular, doubly linked list whose nodes live inside their items. A head is a node too.
 * A node that is in no list points to itself, so removing it again is harmless.
 */
#pragma once

#include <stdbool.h>

#include "base/mem.h"

struct list {
	struct list *next, *prev;
};

static inline void list_init(struct list *node)
{
	node->next = node->prev = node;
}

static inline bool list_is_empty(const struct list *head)
{
	return head->next == head;
}

static inline void list_remove(struct list *node)
{
	node->prev->next = node->next;
	node->next->prev = node->prev;
	list_init(node);
}

static inline void list_append(struct list *head, struct list *node)
{
	node->prev = head->prev;
	node->next = head;
	head->prev->next = node;
	head->prev = node;
}

static inline void list_prepend(struct list *head, struct list *node)
{
	list_append(head->next, node);
}

/* Moves every node of `from` to the empty list `to`. */
static inline void list_move_all(struct list *to, struct list *from)
{
	list_append(from, to);
	list_remove(from);
}

/* Returns the first item, or NULL. */
#define list_first(head, type, member)                                                             \
	(list_is_empty(head) ? NULL : CONTAINER_OF((head)->next, type, member))

/* Visits each node. The body may remove the node that it was given, and no other. */
#define list_each(node, head)                                                                      \
	for (struct list * (node) = (head)->next, *node##_next = (node)->next; (node) != (head);   \
	     (node) = node##_next, node##_next = (node)->next)
