// A red-black tree, in which side 0 is left and 1 is right. Missing children are null. A colour
// is written only if it changes, so that transactions in different subtrees share no writes.
#pragma once

#include "harness.hpp"

class RedBlack {
    struct Node {
        u64 key;
        Node* child[2];
        Node* parent;
        u64 value;
        u64 red;
    };

    // Black, with the root as its left child.
    alignas(128) Node head{};

    static bool is_red(const Node* node) { return node && node->red; }

    static void paint(Node* node, bool red) {
        if (is_red(node) != red) node->red = red;
    }

    static int side_of(const Node* node) { return node->parent->child[1] == node; }

    static void link(Node* parent, int side, Node* child) {
        parent->child[side] = child;
        if (child) child->parent = parent;
    }

    // Moves `node` down to `side`, and lifts its other child into its place.
    static void rotate(Node* node, int side) {
        Node* lifted = node->child[!side];
        link(node->parent, side_of(node), lifted);
        link(node, !side, lifted->child[side]);
        link(lifted, side, node);
    }

    struct Place {
        Node *node, *parent;
        int side;
    };

    // The key's node, which is null if there is none, and where it hangs.
    __attribute__((always_inline)) Place find(u64 key) {
        Node *parent = &head, *node = head.child[0];
        int side = 0;
        for (; node; parent = node, node = node->child[side]) {
            u64 here = node->key;
            if (here == key) break;
            side = key > here;
        }
        return {node, parent, side};
    }

    // Restores the rule that the red `node` has no red parent.
    void fix_red(Node* node) {
        for (;;) {
            Node* parent = node->parent;
            if (parent == &head) return paint(node, false);
            if (!parent->red) return;
            Node* grandparent = parent->parent;
            int side = side_of(parent);
            Node* uncle = grandparent->child[!side];
            if (!is_red(uncle)) {
                if (side_of(node) != side) {
                    rotate(parent, side);
                    parent = node;
                }
                parent->red = false;
                grandparent->red = true;
                return rotate(grandparent, !side);
            }
            parent->red = uncle->red = false;
            if (grandparent->parent == &head) return;
            grandparent->red = true;
            node = grandparent;
        }
    }

    // Makes up for a black node that the subtree on `side` of `parent` has lost.
    void fix_black(Node* parent, int side) {
        for (;;) {
            Node* lacking = parent->child[side];
            if (parent == &head || is_red(lacking)) return paint(lacking, false);
            Node* sibling = parent->child[!side];
            if (sibling->red) {
                sibling->red = false;
                parent->red = true;
                rotate(parent, side);
            } else if (Node* far = sibling->child[!side]; is_red(far)) {
                paint(sibling, parent->red);
                paint(parent, false);
                far->red = false;
                return rotate(parent, side);
            } else if (Node* near = sibling->child[side]; is_red(near)) {
                near->red = false;
                sibling->red = true;
                rotate(sibling, !side);
            } else {
                sibling->red = true;
                side = side_of(parent);
                parent = parent->parent;
            }
        }
    }

    // Appends a subtree's entries in order, and returns its black height.
    static int walk(const Node* node, const Node* parent, Words& entries) {
        if (!node) return 0;
        require(node->parent == parent, "a parent link is wrong");
        require(!(node->red && parent->red), "red under red");
        int height = walk(node->child[0], node, entries);
        require(entries.empty() || entries.end()[-2] < node->key, "keys out of order");
        entries.insert(entries.end(), {node->key, node->value});
        require(height == walk(node->child[1], node, entries), "black heights differ");
        return height + !node->red;
    }

public:
    explicit RedBlack(const Job&) {}

    const u64* get(u64 key) {
        Node* node = find(key).node;
        return node ? &node->value : nullptr;
    }

    // This and `remove` say whether the key was there.
    bool insert(u64 key, u64 value) {
        auto [node, parent, side] = find(key);
        if (node) {
            node->value = value;
            return true;
        }
        node = static_cast<Node*>(std::malloc(sizeof(Node)));
        if (!node) fail("out of memory");
        node->key = key;
        node->value = value;
        node->child[0] = node->child[1] = nullptr;
        node->red = true;
        link(parent, side, node);
        fix_red(node);
        return false;
    }

    bool remove(u64 key) {
        auto [node, parent, side] = find(key);
        if (!node) return false;
        // A node with two children takes over the next entry, whose node goes in its stead.
        if (Node* found = node; node->child[0] && node->child[1]) {
            parent = node, side = 1, node = node->child[1];
            while (Node* left = node->child[0]) parent = node, side = 0, node = left;
            found->key = node->key;
            found->value = node->value;
        }
        link(parent, side, node->child[!node->child[0]]);
        if (!node->red) fix_black(parent, side);
        std::free(node);
        return true;
    }

    Words checked_entries() const {
        Words entries;
        require(!is_red(head.child[0]), "the root is red");
        walk(head.child[0], &head, entries);
        return entries;
    }
};
