// Circular, doubly linked lists whose links are inside their items. A list and a link have the same type.
#ifndef FRAMEWIRE_LIST_H
#define FRAMEWIRE_LIST_H

#include <stdbool.h>
#include <stddef.h>

typedef struct fwc_list {
  struct fwc_list *previous, *next;
} fwc_list;

static inline void fwc_list_init(fwc_list* list) { list->previous = list->next = list; }

/// For a link, whether it is in no list.
static inline bool fwc_list_empty(const fwc_list* list) { return list->next == list; }

static inline void fwc_list_append(fwc_list* list, fwc_list* link) {
  *link = (fwc_list){list->previous, list};
  list->previous = list->previous->next = link;
}

/// Safe for a link that is in no list.
static inline void fwc_list_remove(fwc_list* link) {
  link->previous->next = link->next;
  link->next->previous = link->previous;
  fwc_list_init(link);
}

static inline void* fwc_list_item(const fwc_list* list, fwc_list* link, size_t offset) {
  return link == list ? NULL : (char*)link - offset;
}

/// Each of these three is NULL where there is no such item.
#define FWC_FIRST(list, type, member) ((type*)fwc_list_item(list, (list)->next, offsetof(type, member)))
#define FWC_LAST(list, type, member) ((type*)fwc_list_item(list, (list)->previous, offsetof(type, member)))
#define FWC_NEXT(list, item, type, member) ((type*)fwc_list_item(list, (item)->member.next, offsetof(type, member)))

/// The body must not remove the item.
#define FWC_EACH(type, item, list, member) \
  for (type* item = FWC_FIRST(list, type, member); item; item = FWC_NEXT(list, item, type, member))

#endif
