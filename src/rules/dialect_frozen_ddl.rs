use super::Page;

pub const PAGE: Page = Page {
    title: "Stored code keeps a dialect that is not the database's",
    why: "",
    example: "",
    fix: "",
};
