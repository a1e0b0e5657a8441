# Functions that the checker flags only for their caches and the allocator.
decls:
  # Audit fields are named structs, so the encoding has a fixed order.
  encoding/json.Marshal: false
